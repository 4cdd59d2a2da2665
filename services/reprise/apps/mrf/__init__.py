"""The media resource function (TS 24.229 §5.8): the calls that the network itself answers."""
