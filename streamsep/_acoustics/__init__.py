"""How each source reaches the microphones, bin by bin."""
