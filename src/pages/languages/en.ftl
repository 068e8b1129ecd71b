# ltr or rtl
direction = ltr

login-title = Sign in
login-for = to continue to { $client }
login-submit = Sign in
login-with = Continue with { $provider }
username = Username
password = Password
or = or

notice-wrong-password = That username or password is not right.
notice-throttled = Too many wrong passwords. Wait a while, then try again.
notice-wrong-code = No device is waiting with that code. Check it, or start again on the device.
notice-codes-throttled = Too many wrong codes. Wait a while, then try again.
notice-expired = This page expired, or cookies are blocked. Please try again.

consent-title = Allow { $client } to use your account?
consent-scopes = It will be able to:
consent-no-scopes = It will learn who you are, and nothing more.
consent-remember = Remember my choice
consent-destination = Either way, you will go back to { $destination }.
consent-publisher = Its name and details come from { $host }.
consent-device = Allow this only if you started it yourself, on a device that you have with you and that shows this code.
client-home = Website
client-terms = Terms of service
client-privacy = Privacy policy
signed-in-as = You are signed in as { $username }.
switch-account = Not you?
allow = Allow
deny = Deny

device-title = Connect a device
device-lead = Enter the code that your device shows.
device-code = Code
device-connected-title = Your device is connected
device-connected-text = You can close this page and go back to the device.
device-refused-title = The device was not connected
device-refused-text = It has no access to your account. You can close this page.
form-post-title = Going back to the application
continue = Continue

logout-title = Sign out?
logout-stay = To stay signed in, close this page.
sign-out = Sign out

signed-in-title = You are signed in
signed-in-text = You are { $username }. You can close this page, or go to an application.
your-account = Your applications and logins
signed-out-title = You are signed out
signed-out-text = Applications that you used may have their own sign-out.
proxy-login-title = You cannot sign out here
proxy-login-text = Your organisation's gateway signs you in. Sign out there.

bad-request-title = This link does not work
bad-request-text = The application that sent you here made a request that cannot be accepted. If this keeps happening, show its owner the details below.
no-provider-title = You cannot sign in this way
no-provider-text = This way of signing in is not available for this application.
provider-failed-title = Signing in did not work
provider-failed-text = The service that confirms who you are did not answer as it should. It may be down for a moment.
provider-denied-title = You were not signed in
provider-denied-text = The sign-in was cancelled or refused.
not-admitted-title = This account has no access
not-admitted-text = You signed in with an account that is not allowed here. Try another, or ask your administrator.
not-admin-title = This page is for administrators
not-admin-text = Your account does not have that role.
stale-title = This sign-in has expired
stale-text = It took too long, was finished already, or began in another browser. Go back to the application and start again.
too-many-title = Too many attempts
too-many-text = There have been too many attempts from your network. Please try again in a few minutes.
server-error-title = Something went wrong
server-error-text = The fault is on our side. Please try again in a moment.

try-again = Try again
detail = Details
request-id = Request ID
