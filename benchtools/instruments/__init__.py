"""VISA sessions, drivers, and the Bench that alone touches RF."""
