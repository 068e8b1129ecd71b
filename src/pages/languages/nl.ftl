direction = ltr

login-title = Inloggen
login-for = om door te gaan naar { $client }
login-submit = Inloggen
login-with = Doorgaan met { $provider }
username = Gebruikersnaam
password = Wachtwoord
or = of

notice-wrong-password = Deze gebruikersnaam of dit wachtwoord klopt niet.
notice-throttled = Te veel verkeerde wachtwoorden. Wacht even en probeer het dan opnieuw.
notice-wrong-code = Er wacht geen apparaat met deze code. Controleer de code of begin opnieuw op het apparaat.
notice-codes-throttled = Te veel verkeerde codes. Wacht even en probeer het dan opnieuw.
notice-expired = Deze pagina is verlopen, of cookies zijn geblokkeerd. Probeer het opnieuw.

consent-title = Mag { $client } je account gebruiken?
consent-scopes = De app kan dan:
consent-no-scopes = De app ziet alleen wie je bent.
consent-remember = Mijn keuze onthouden
consent-destination = Je gaat in beide gevallen terug naar { $destination }.
consent-publisher = De naam en gegevens van de app komen van { $host }.
consent-device = Sta dit alleen toe als je het zelf bent begonnen, op een apparaat dat je bij je hebt en dat deze code toont.
client-home = Website
client-terms = Voorwaarden
client-privacy = Privacybeleid
signed-in-as = Je bent ingelogd als { $username }.
switch-account = Ben jij dit niet?
allow = Toestaan
deny = Weigeren

device-title = Een apparaat koppelen
device-lead = Vul de code in die je apparaat toont.
device-code = Code
device-connected-title = Je apparaat is gekoppeld
device-connected-text = Je kunt deze pagina sluiten en teruggaan naar het apparaat.
device-refused-title = Het apparaat is niet gekoppeld
device-refused-text = Het heeft geen toegang tot je account. Je kunt deze pagina sluiten.
form-post-title = Terug naar de app
continue = Doorgaan

logout-title = Uitloggen?
logout-stay = Sluit deze pagina om ingelogd te blijven.
sign-out = Uitloggen

signed-in-title = Je bent ingelogd
signed-in-text = Je bent { $username }. Je kunt deze pagina sluiten of naar een app gaan.
your-account = Je applicaties en aanmeldingen
signed-out-title = Je bent uitgelogd
signed-out-text = Bij de apps die je gebruikte moet je misschien apart uitloggen.
proxy-login-title = Je kunt hier niet uitloggen
proxy-login-text = De gateway van je organisatie logt je in. Log daar uit.

bad-request-title = Deze link werkt niet
bad-request-text = De app die je hierheen stuurde, deed een verzoek dat niet kan worden aangenomen. Blijft dit gebeuren, laat de beheerder dan de details hieronder zien.
no-provider-title = Je kunt zo niet inloggen
no-provider-text = Deze manier van inloggen is niet beschikbaar voor deze app.
provider-failed-title = Inloggen is niet gelukt
provider-failed-text = De dienst die bevestigt wie je bent, gaf geen goed antwoord. Misschien is er een korte storing.
provider-denied-title = Je bent niet ingelogd
provider-denied-text = Het inloggen is geannuleerd of geweigerd.
not-admitted-title = Dit account heeft geen toegang
not-admitted-text = Je logde in met een account dat hier niet is toegelaten. Probeer een ander account of vraag het je beheerder.
not-admin-title = Deze pagina is voor beheerders
not-admin-text = Je account heeft die rol niet.
stale-title = Deze inlogpoging is verlopen
stale-text = Het duurde te lang, was al afgerond of begon in een andere browser. Ga terug naar de app en begin opnieuw.
too-many-title = Te veel pogingen
too-many-text = Er zijn te veel pogingen gedaan vanaf je netwerk. Probeer het over een paar minuten opnieuw.
server-error-title = Er ging iets mis
server-error-text = De fout ligt bij ons. Probeer het zo meteen opnieuw.

try-again = Opnieuw proberen
detail = Details
request-id = Verzoek-ID
