name: eva
