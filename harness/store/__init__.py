"""The campaign database: one SQLite file that holds everything needed to resume and to analyse."""
