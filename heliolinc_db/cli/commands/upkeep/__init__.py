"""Looking after the installation and its server, which may hold no schema yet."""
