"""Lab Streaming Layer, in and out. The server and the bridge read an amplifier with the same code.

pylsl reads its settings when it is first imported, so nothing imports it until LSL is used.
"""
