"""The daemon: wiring, threads, shutdown and watchdog."""
