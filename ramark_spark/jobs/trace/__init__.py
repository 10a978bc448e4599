"""The verbs that test tables for marks: trace, detect and scan."""
