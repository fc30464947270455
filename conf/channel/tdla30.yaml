name: tdla30
