"""Plans, stations, the runner, the campaign database, reports and the command line."""
