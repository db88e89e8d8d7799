// Applies to every contract. It keeps queries deterministic, so that a witness gives the same result years later.

@id("parties-sign")
permit (principal, action == Action::"signContract", resource)
when { principal == resource.sender || principal == resource.destination || resource.auditors.contains(principal) };

@id("sender-shares")
permit (principal, action in [Action::"evaluateQuery", Action::"releaseResult"], resource)
when { principal == resource.sender };

@id("auditors-audit")
permit (principal, action == Action::"openAudit", resource)
when { resource.auditors.contains(principal) };

@id("members-trace")
permit (principal, action == Action::"trace", resource)
when { principal == resource.sender || principal == resource.destination || resource.auditors.contains(principal) };

@id("queries-only")
@reason("only a query may run")
@remedy("write a SELECT")
forbid (principal, action == Action::"evaluateQuery", resource)
unless { ["query"].containsAll(context.query.statements) };

// Functions are allowed by what they declare, so that a new kind is denied until someone looks at it.
@id("immutable-functions")
@reason("a function whose value depends on chance or on the clock would give another result in a replay")
@remedy("pass the date or the value as a parameter, such as $today")
forbid (principal, action == Action::"evaluateQuery", resource)
unless { ["immutable"].containsAll(context.query.volatilities) };

@id("ordered-limit")
@reason("a LIMIT or OFFSET without ORDER BY does not say which rows it means")
@remedy("add ORDER BY")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.hazards.contains("limit-without-order") };

@id("ordered-aggregate")
@reason("this aggregate depends on the order of its rows, and has no ORDER BY")
@remedy("put ORDER BY inside the call, as in array_agg(name ORDER BY name)")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.hazards.contains("aggregate-without-order") };

@id("no-recursion")
@reason("a recursive query has no provenance rule, and may not end")
@remedy("spell out a fixed number of joins")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.hazards.contains("recursion") };

@id("no-ignored-syntax")
@reason("the engine would parse this and then ignore it")
@remedy("remove it, or say the same in plain SQL")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.hazards.contains("ignored-syntax") };

// A sketch of the California Privacy Rights Act (Cal. Civ. Code 1798.100 and following), for contracts that sell or
// share personal information. A starting point, not legal advice.
//
// Labels  personal, direct-identifier, special-category: personal information.
//         opt-out: the column that records a consumer's opt-out.
// Terms   personal-data = "none", if no column holds personal information.
//
// Rules about the contract also cover evaluateQuery, so that they bind one that was signed before a mandate.
// Rules about a query go by relationLabels: a row is about someone even if only its unlabelled columns are read.

@id("default")
permit (principal, action, resource);

@id("personal-data-labelled")
@reason("the contract neither labels personal information nor states that it has none")
@remedy("label each such column, as in labels = { email = [\"personal\"] }, or put personal-data = \"none\" under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.hasTag("personal-data") && resource.getTag("personal-data") == "none" };

// 1798.100(d): the agreement names limited and specified purposes.
@id("purpose-stated")
@reason("personal information may be shared only for a stated purpose")
@remedy("set purpose at the top of the contract")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { resource.purpose == "" };

@id("opt-outs-retained")
@reason("the sender must keep each consumer's opt-out status as it stood when the data was shared")
@remedy("label the column \"opt-out\" and list it in require under its [witness.<relation>]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.requiredLabels.contains("opt-out") };

// 1798.120: the right to opt out of sale or sharing.
@id("opt-outs-checked")
@reason("nothing checks that consumers who opted out are left out")
@remedy("add a contributors check that reads the column labelled \"opt-out\", such as where = \"NOT opted_out\"")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.checkedLabels.contains("opt-out") };

@id("opt-outs-honoured")
@reason("this query reads rows about consumers that the opt-out check does not reach")
@remedy("give each labelled relation in the query references that lead to the relation whose opt-out column is checked")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { context.query.guardLabels.contains("opt-out") };

// 1798.115: the right to know what was sold or shared.
@id("rows-linked")
@reason("each shared row must lead back to its consumer")
@remedy("add a tuple-linkage or a set-linkage check for this result")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { context.query.operators.contains("aggregate") }
unless { context.query.checks.containsAny(["tuple-linkage", "set-linkage"]) };

@id("aggregates-set-linked")
@reason("an aggregate must lead back to every consumer behind it")
@remedy("add a set-linkage check for this result")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { context.query.operators.contains("aggregate") }
unless { context.query.checks.contains("set-linkage") };

@id("linked-to-identifier")
@reason("the linkage check leads to a column that is not labelled as identifying a consumer")
@remedy("set the check's identifier to a column such as an email address, and label that column \"direct-identifier\"")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { context.query.checks.containsAny(["tuple-linkage", "set-linkage"]) }
unless { context.query.identifierLabels.contains("direct-identifier") };

// The regulations ask for 24 months of records of consumers' requests. This pack asks the same of the evidence.
@id("two-year-retention")
@reason("the evidence that opt-outs were honoured must be kept for 24 months")
@remedy("set retain to \"24 months\" or more")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { resource.retainDays < 720 };

// A sketch of the US Federal Records Act (44 U.S.C. chapters 31 and 33): an agency preserves its records, and disposes
// of them only under an approved schedule. A starting point, not legal advice.
//
// Attributes  federal-agency = "yes" on the destination. Any other value, or none, counts as an outside custodian.
// Terms       records-schedule: the disposition authority that covers the records.
//             disposition = "temporary". Any other value, or none, means permanent.
//             records-custody: the clause that binds an outside custodian.
//
// It expects no labels. The periods are this pack's choice: put those of your own schedule in their place. Every rule
// also covers evaluateQuery, so that it binds a contract that was signed before a mandate.

@id("default")
permit (principal, action, resource);

@id("schedule-cited")
@reason("federal records may be disposed of only under an approved schedule")
@remedy("cite the disposition authority as records-schedule under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.hasTag("records-schedule") && resource.getTag("records-schedule") != "" };

@id("permanent-retention")
@reason("permanent records must be kept for 30 years, until they pass to the archives")
@remedy("set retain to \"30 years\" or more, or put disposition = \"temporary\" under [terms] if the schedule says so")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.retainDays < 10950 }
unless { resource.hasTag("disposition") && resource.getTag("disposition") == "temporary" };

@id("temporary-retention")
@reason("temporary records must be kept for three years")
@remedy("set retain to \"3 years\" or more")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.hasTag("disposition") && resource.getTag("disposition") == "temporary" }
when { resource.retainDays < 1095 };

@id("outside-custody")
@reason("a custodian outside the government must be bound to manage the records as federal records")
@remedy("cite the clause that binds it as records-custody under [terms], or have a regulator set federal-agency=yes on the destination")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.destination.hasTag("federal-agency") && resource.destination.getTag("federal-agency") == "yes" }
unless { resource.hasTag("records-custody") && resource.getTag("records-custody") != "" };

// 44 U.S.C. 3106: an agency must report records that were removed or destroyed, so it must find out.
@id("yearly-audits")
@reason("a loss of records must come to light within a year")
@remedy("set every under [audit] to \"1 year\" or less")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource has auditEveryDays && resource.auditEveryDays <= 365 };

@id("independent-auditor")
@reason("someone other than the two parties must be able to audit the records")
@remedy("name at least one party in auditors, and neither the sender nor the destination")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.auditorCount > 0 && !resource.auditors.containsAny([resource.sender, resource.destination]) };

@id("whole-records")
@reason("the destination must preserve each record whole")
@remedy("remove keep from every [result.<name>]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.keepsWholeResults };

@id("standard-verifier")
@reason("a verifier of the parties' own may miss an altered record")
@remedy("remove the contract's verifier, so that audits hash every record")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.customVerifier };

// A sketch of the Family Educational Rights and Privacy Act and its regulations (34 CFR Part 99). The exchange's
// provenance serves as the record of each disclosure. A starting point, not legal advice.
//
// Labels  education-record: a column of a student's education record.
//         direct-identifier: a column that names the student.
//         consent: the column that records a parent's or an eligible student's written consent.
// Terms   disclosure-basis, and redisclosure = "prohibited".
//         education-records = "none", if no column is part of an education record.
//
// Rules about the contract also cover evaluateQuery, so that they bind one that was signed before a mandate.
// Rules about a query go by relationLabels: a row is about someone even if only its unlabelled columns are read.

@id("default")
permit (principal, action, resource);

@id("records-labelled")
@reason("the contract neither labels education records nor states that it has none")
@remedy("label each such column, as in labels = { grade = [\"education-record\"] }, or put education-records = \"none\" under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.labels.contains("education-record") }
unless { resource.hasTag("education-records") && resource.getTag("education-records") == "none" };

// 99.32.
@id("interest-recorded")
@reason("the record of a disclosure must state the recipient's legitimate interest")
@remedy("set purpose at the top of the contract")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.contains("education-record") }
when { resource.purpose == "" };

// 99.30, and the commonest exceptions of 99.31.
@id("disclosure-basis")
@reason("a disclosure needs written consent or an exception to it")
@remedy("set disclosure-basis under [terms] to consent, school-official, enrolment, audit, financial-aid, study, accreditation, court-order or emergency")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.contains("education-record") }
unless {
    resource.hasTag("disclosure-basis") &&
    ["consent", "school-official", "enrolment", "audit", "financial-aid", "study", "accreditation", "court-order", "emergency"]
        .contains(resource.getTag("disclosure-basis"))
};

// 99.33.
@id("no-redisclosure")
@reason("the recipient must agree not to pass the records on")
@remedy("put redisclosure = \"prohibited\" under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.contains("education-record") }
unless { resource.hasTag("redisclosure") && resource.getTag("redisclosure") == "prohibited" };

@id("student-retained")
@reason("the record of a disclosure must say which student it concerned")
@remedy("label the student's name or number \"direct-identifier\" and list it in require under its [witness.<relation>]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.contains("education-record") }
unless { resource.requiredLabels.contains("direct-identifier") };

// 99.32 asks for as long as the education records themselves are kept. Five years is this pack's choice of a floor.
@id("five-year-retention")
@reason("the record of a disclosure must last as long as the student's records")
@remedy("set retain to \"5 years\" or more")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.contains("education-record") }
when { resource.retainDays < 1825 };

// 99.30.
@id("consent-checked")
@reason("the contract relies on consent, but nothing checks that it was given for each student in this result")
@remedy("add a contributors check that reads a column labelled \"consent\", and references that lead to it from each labelled relation")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.contains("education-record") }
when { resource.hasTag("disclosure-basis") && resource.getTag("disclosure-basis") == "consent" }
unless { context.query.guardLabels.contains("consent") };

// Beside a set-linkage check, a tuple-linkage check does not count: identifierLabels cannot tell whose identifier is labelled.
@id("rows-tuple-linked")
@reason("each disclosed row must lead back to exactly one student")
@remedy("give this result only a tuple-linkage check, or a set-linkage check if it is an aggregate over many students")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.contains("education-record") }
unless { context.query.checks.contains("tuple-linkage") && !context.query.checks.contains("set-linkage") }
unless { context.query.operators.contains("aggregate") && context.query.checks.contains("set-linkage") };

@id("linked-to-identifier")
@reason("the linkage check leads to a column that is not labelled as identifying a student")
@remedy("set the check's identifier to a column such as a name, and label that column \"direct-identifier\"")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.contains("education-record") }
when { context.query.checks.containsAny(["tuple-linkage", "set-linkage"]) }
unless { context.query.identifierLabels.contains("direct-identifier") };

// The regulations name no size for a group. Ten is this pack's choice.
@id("no-small-groups")
@reason("a statistic over fewer than ten students can reveal one of them")
@remedy("join the students' relation and add HAVING count(DISTINCT <its key>) >= 10, or share one row for each student with only a tuple-linkage check")
forbid (principal, action == Action::"releaseResult", resource)
when { context.query.relationLabels.contains("education-record") }
when { context has smallestGroup && context.smallestGroup < 10 }
unless { context.query.checks.contains("tuple-linkage") && !context.query.checks.contains("set-linkage") };

// A sketch of the Fourth Amendment Is Not For Sale Act, a bill of the US Congress: law enforcement and intelligence
// agencies may not get personal data from a data broker without a court order. A starting point, not legal advice.
//
// Attributes  data-broker = "no" on the sender, or law-enforcement = "no" on the destination, lifts every rule.
//             Any other value, or none, counts as "yes".
// Labels      personal, direct-identifier, special-category: personal data.
//             court-order: the column that says which order covers a person.
// Terms       court-order: the court and the order's number.
//             personal-data = "none", if no column holds personal data.
//
// Rules about the contract also cover evaluateQuery, so that they bind one that was signed before a mandate.
// Rules about a query go by relationLabels: a row is about someone even if only its unlabelled columns are read.

@id("default")
permit (principal, action, resource);

@id("personal-data-labelled")
@reason("the contract neither labels personal data nor states that it has none")
@remedy("label each such column, as in labels = { phone = [\"personal\"] }, or put personal-data = \"none\" under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.sender.hasTag("data-broker") && resource.sender.getTag("data-broker") == "no" }
unless { resource.destination.hasTag("law-enforcement") && resource.destination.getTag("law-enforcement") == "no" }
unless { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.hasTag("personal-data") && resource.getTag("personal-data") == "none" };

@id("court-order-required")
@reason("personal data may not go from a data broker to law enforcement without a court order")
@remedy("cite the order as court-order under [terms], or have a regulator set data-broker=no on the sender or law-enforcement=no on the destination")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.sender.hasTag("data-broker") && resource.sender.getTag("data-broker") == "no" }
unless { resource.destination.hasTag("law-enforcement") && resource.destination.getTag("law-enforcement") == "no" }
unless { resource.hasTag("court-order") && resource.getTag("court-order") != "" };

@id("independent-auditor")
@reason("someone other than the two parties must be able to trace what the order released")
@remedy("name at least one party in auditors, and neither the sender nor the destination")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.sender.hasTag("data-broker") && resource.sender.getTag("data-broker") == "no" }
unless { resource.destination.hasTag("law-enforcement") && resource.destination.getTag("law-enforcement") == "no" }
unless { resource.auditorCount > 0 && !resource.auditors.containsAny([resource.sender, resource.destination]) };

@id("within-the-order")
@reason("nothing checks that the order covers each person in this result")
@remedy("add a contributors check that reads a column labelled \"court-order\", and references that lead to it from each labelled relation")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.sender.hasTag("data-broker") && resource.sender.getTag("data-broker") == "no" }
unless { resource.destination.hasTag("law-enforcement") && resource.destination.getTag("law-enforcement") == "no" }
unless { context.query.guardLabels.contains("court-order") };

// Beside a set-linkage check, a tuple-linkage check does not count: identifierLabels cannot tell whose identifier is labelled.
@id("rows-tuple-linked")
@reason("each row released under an order must lead back to one person")
@remedy("give this result a tuple-linkage check, and no set-linkage check")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.sender.hasTag("data-broker") && resource.sender.getTag("data-broker") == "no" }
unless { resource.destination.hasTag("law-enforcement") && resource.destination.getTag("law-enforcement") == "no" }
unless { context.query.checks.contains("tuple-linkage") && !context.query.checks.contains("set-linkage") };

@id("linked-to-identifier")
@reason("the linkage check leads to a column that is not labelled as identifying a person")
@remedy("set the check's identifier to a column such as a phone number, and label that column \"direct-identifier\"")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { context.query.checks.containsAny(["tuple-linkage", "set-linkage"]) }
unless { resource.sender.hasTag("data-broker") && resource.sender.getTag("data-broker") == "no" }
unless { resource.destination.hasTag("law-enforcement") && resource.destination.getTag("law-enforcement") == "no" }
unless { context.query.identifierLabels.contains("direct-identifier") };

// A sketch of the General Data Protection Regulation (EU) 2016/679. A starting point, not legal advice.
//
// Attributes  jurisdiction on the destination: "eea", or "adequate" under an adequacy decision.
//             Any other value, or none, counts as a third country.
// Labels      personal, direct-identifier (such as a name), special-category (such as health): personal data.
//             consent: the column that records a person's consent.
// Terms       lawful-basis; and where a rule asks for it, special-category-condition, identifiers-needed or
//             transfer-safeguard. personal-data = "none", if no column holds personal data.
//
// Rules about the contract also cover evaluateQuery, so that they bind one that was signed before a mandate.
// Rules about a query go by relationLabels: a row is about someone even if only its unlabelled columns are read.

@id("default")
permit (principal, action, resource);

@id("personal-data-labelled")
@reason("the contract neither labels personal data nor states that it has none")
@remedy("label each such column, as in labels = { name = [\"personal\"] }, or put personal-data = \"none\" under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { resource.hasTag("personal-data") && resource.getTag("personal-data") == "none" };

// Article 5(1)(b).
@id("purpose-stated")
@reason("personal data may be processed only for a specified purpose")
@remedy("set purpose at the top of the contract")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { resource.purpose == "" };

// Article 6(1).
@id("lawful-basis")
@reason("personal data may be processed only on one of the six lawful bases")
@remedy("set lawful-basis under [terms] to consent, contract, legal-obligation, vital-interests, public-task or legitimate-interests")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless {
    resource.hasTag("lawful-basis") &&
    ["consent", "contract", "legal-obligation", "vital-interests", "public-task", "legitimate-interests"]
        .contains(resource.getTag("lawful-basis"))
};

// Article 9(2).
@id("special-category-condition")
@reason("special categories of data need a condition beyond the lawful basis")
@remedy("set special-category-condition under [terms] to explicit-consent, employment, vital-interests, non-profit, made-public, legal-claims, public-interest, health-care, public-health or research")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.contains("special-category") }
unless {
    resource.hasTag("special-category-condition") &&
    ["explicit-consent", "employment", "vital-interests", "non-profit", "made-public",
     "legal-claims", "public-interest", "health-care", "public-health", "research"]
        .contains(resource.getTag("special-category-condition"))
};

// Article 7(1).
@id("consent-checked")
@reason("the contract relies on consent, but nothing checks that each person in this result gave it")
@remedy("add a contributors check that reads a column labelled \"consent\", and references that lead to it from each labelled relation")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
when {
    (resource.hasTag("lawful-basis") && resource.getTag("lawful-basis") == "consent") ||
    (resource.hasTag("special-category-condition") && resource.getTag("special-category-condition") == "explicit-consent")
}
unless { context.query.guardLabels.contains("consent") };

// Article 5(1)(c).
@id("identifiers-minimised")
@reason("a direct identifier reaches the result, and the contract does not say why the purpose needs it")
@remedy("drop the column from the SELECT and list it in require, or give the reason as identifiers-needed under [terms]")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.sharedLabels.contains("direct-identifier") }
unless { resource.hasTag("identifiers-needed") && resource.getTag("identifiers-needed") != "" };

@id("row-ids-minimised")
@reason("row ids can identify people, and the contract does not say why the other party needs them")
@remedy("remove reveal-ids, or give the reason as identifiers-needed under [terms]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { resource.revealsIds }
unless { resource.hasTag("identifiers-needed") && resource.getTag("identifiers-needed") != "" };

// Article 5(1)(e) names no period. Six years is this pack's choice.
@id("bounded-retention")
@reason("personal data may not be kept for longer than its purpose needs")
@remedy("set retain to \"6 years\" or less")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { resource.retainDays > 2190 };

// Articles 15 and 19: a person may learn who received their data, and recipients must hear of an erasure.
@id("results-linked")
@reason("each result row must lead back to the people behind it")
@remedy("add a tuple-linkage or a set-linkage check for this result")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless { context.query.checks.containsAny(["tuple-linkage", "set-linkage"]) };

@id("linked-to-identifier")
@reason("the linkage check leads to a column that is not labelled as identifying a person")
@remedy("set the check's identifier to a column such as a name, and label that column \"direct-identifier\"")
forbid (principal, action == Action::"evaluateQuery", resource)
when { context.query.relationLabels.containsAny(["personal", "direct-identifier", "special-category"]) }
when { context.query.checks.containsAny(["tuple-linkage", "set-linkage"]) }
unless { context.query.identifierLabels.contains("direct-identifier") };

// Articles 45 and 46.
@id("transfer-safeguard")
@reason("personal data may go to a third country only with a safeguard")
@remedy("set transfer-safeguard under [terms] to standard-clauses or binding-corporate-rules, or have a regulator set jurisdiction=eea or jurisdiction=adequate on the destination")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.labels.containsAny(["personal", "direct-identifier", "special-category"]) }
unless {
    resource.destination.hasTag("jurisdiction") &&
    ["eea", "adequate"].contains(resource.destination.getTag("jurisdiction"))
}
unless {
    resource.hasTag("transfer-safeguard") &&
    ["standard-clauses", "binding-corporate-rules"].contains(resource.getTag("transfer-safeguard"))
};

// A sketch of SEC Rule 17a-4 (17 CFR 240.17a-4), on the records that a broker-dealer must preserve.
// A starting point, not legal advice.
//
// Terms  record-class = "three-year", for records under paragraph (b). Any other value, or none, means six years.
//
// It expects no labels and no attributes. Every rule also covers evaluateQuery, so that it binds a contract that was
// signed before a mandate.

@id("default")
permit (principal, action, resource);

// Paragraph (a): blotters and ledgers, among others.
@id("six-year-retention")
@reason("these records must be preserved for six years")
@remedy("set retain to \"6 years\" or more, or put record-class = \"three-year\" under [terms] if they fall under 17a-4(b)")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.retainDays < 2190 }
unless { resource.hasTag("record-class") && resource.getTag("record-class") == "three-year" };

// Paragraph (b): order memoranda and communications, among others.
@id("three-year-retention")
@reason("these records must be preserved for three years")
@remedy("set retain to \"3 years\" or more")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.hasTag("record-class") && resource.getTag("record-class") == "three-year" }
when { resource.retainDays < 1095 };

// The rule names no interval. A quarter is this pack's choice.
@id("quarterly-audits")
@reason("the records must be audited at least every 90 days")
@remedy("set every under [audit] to \"90 days\" or less")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource has auditEveryDays && resource.auditEveryDays <= 90 };

// Paragraph (j) says "promptly". Two days is this pack's choice.
@id("prompt-answers")
@reason("the records must be produced promptly")
@remedy("set answer-within under [audit] to \"2 days\" or less")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.answerWithinDays > 2 };

@id("independent-auditor")
@reason("someone other than the two parties must be able to audit the records")
@remedy("name at least one party in auditors, and neither the sender nor the destination")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.auditorCount > 0 && !resource.auditors.containsAny([resource.sender, resource.destination]) };

@id("whole-records")
@reason("the destination must preserve each record whole")
@remedy("remove keep from every [result.<name>]")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
unless { resource.keepsWholeResults };

@id("standard-verifier")
@reason("a verifier of the parties' own may miss an altered record")
@remedy("remove the contract's verifier, so that audits hash every record")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.customVerifier };
