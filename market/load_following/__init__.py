"""Load following: capacity held to follow a control signal, up and down."""
