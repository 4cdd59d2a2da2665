"""The MMTel server: call services, feature codes and override."""
