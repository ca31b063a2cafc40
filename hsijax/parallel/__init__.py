"""Work spread over cores, devices and hosts, within a budget of memory."""
