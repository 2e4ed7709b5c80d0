"""Tables left where they are, and the queries that cut them down."""
