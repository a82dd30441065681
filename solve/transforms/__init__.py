"""Problems derived from another, and the way back from their solutions."""
