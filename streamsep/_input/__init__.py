"""Where sound comes from: devices, files and pipes."""
