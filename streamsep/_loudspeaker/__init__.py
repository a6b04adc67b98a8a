"""Taking the echo of the device's own loudspeaker out of the microphones, given what it plays."""
