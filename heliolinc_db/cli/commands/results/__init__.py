"""Reading what is stored: as files, reports and SQL."""
