from pathlib import Path
EXAMPLE_DAY=Path(__file__).with_name('made_up_day.csv')
