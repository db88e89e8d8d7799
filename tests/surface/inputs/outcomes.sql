SELECT v.outcome, p.age FROM visits v JOIN people p ON v.person = p.id WHERE p.age < 40
