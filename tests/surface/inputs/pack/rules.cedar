@id("default")
permit (principal, action, resource);

@id("no-ads")
@reason("the purpose is advertising")
@remedy("state another purpose")
forbid (principal, action == Action::"signContract", resource)
when { resource.purpose == "ads" };
