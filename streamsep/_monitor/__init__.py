"""The browser page, and the local web server that feeds it as an ordinary subscriber."""
