"""The order of work: hierarchy, up, down, repair, certify."""
