"""Results for people to read: tables, the terminal and the HTML page."""
