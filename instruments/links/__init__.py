"""Links carry bytes or registers between a driver and its instrument."""
