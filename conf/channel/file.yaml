name: file
file: null  # a CSV file with a delay column and a power column
