"""The central view: every station on a broker, judged by what arrives and by what doesn't."""
