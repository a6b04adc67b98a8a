"""Seeded scenes with ground truth: rooms, people, noises and damage."""
