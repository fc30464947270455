name: tdlc300
