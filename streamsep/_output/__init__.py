"""What is written to a folder: audio, who spoke when, the report and the plot."""
