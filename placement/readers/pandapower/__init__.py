"""pandapower nets, from an object, JSON or an Excel export. pandapower itself is never needed."""
