"""What goes into a database: observations, stations and the catalogue."""
