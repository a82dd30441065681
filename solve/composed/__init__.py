"""Benders, Schur and Schwarz on a composed model, of which no process holds the whole."""
