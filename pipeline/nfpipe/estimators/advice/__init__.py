"""When `ml` fits badly: try the cheap explanations, and name the one that would mend it."""
