# Temporal's dynamic configuration, for docker-compose.yml. The server needs the file, and Tideline needs no setting in it.
{}
