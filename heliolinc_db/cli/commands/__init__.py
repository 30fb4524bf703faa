"""A folder for each subject of the API. A module has `register(commands)` and imports late."""
