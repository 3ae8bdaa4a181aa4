"""All the code that opens a user's file: scenarios, policies, tables of ages, and graphs."""
