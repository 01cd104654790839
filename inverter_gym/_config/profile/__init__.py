"""Load profiles as spreadsheets, instruments and simulators save them."""
