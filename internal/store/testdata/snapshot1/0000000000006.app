the application's state
