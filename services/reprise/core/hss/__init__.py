"""The HSS: subscribers and their registrations, with the log as its only store."""
