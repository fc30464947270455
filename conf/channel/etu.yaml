name: etu
