"""One formula for every number of servers: each integral is expanded about its own peak."""
