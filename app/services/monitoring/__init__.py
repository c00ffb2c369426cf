"""How the service, each study and each site is doing."""
