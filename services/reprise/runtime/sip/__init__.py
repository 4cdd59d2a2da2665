"""SIP transactions and transports, for the edge and for a user agent."""
