"""Files and pipes: `source` reads them as ticks, and `sinks` writes records."""
