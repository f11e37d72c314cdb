"""The deposit and withdrawal service that a storage provider runs for households."""
