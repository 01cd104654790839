"""`inverter-gym describe`: a circuit in the words of an engineer, and the policies that suit it."""
