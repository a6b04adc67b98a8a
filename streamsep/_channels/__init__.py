"""Microphone checks: finding faulty channels, gain calibration, and detecting sample-rate offsets."""
