"""Tables of samples as oscilloscopes, loggers and logic analysers write them. Kinds are known here, and no makes."""
