"""The viewer: one page that holds some records, and the script that shows them and picks."""
