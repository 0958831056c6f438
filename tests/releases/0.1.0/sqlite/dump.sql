BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE audit (
	id INTEGER NOT NULL, 
	revision INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	actor TEXT NOT NULL, 
	action TEXT NOT NULL, 
	market_id INTEGER, 
	token TEXT, 
	version INTEGER, 
	previous_version INTEGER, 
	forced BOOLEAN NOT NULL, 
	reason TEXT, 
	CONSTRAINT pk_audit PRIMARY KEY (id), 
	CONSTRAINT fk_audit_market_id FOREIGN KEY(market_id) REFERENCES markets (id), 
	CONSTRAINT fk_audit_token FOREIGN KEY(token) REFERENCES tokens (name)
);
INSERT INTO "audit" VALUES(1,1,'2026-12-21 09:05:19.760354','admin','create_token',NULL,'current',NULL,NULL,0,NULL);
INSERT INTO "audit" VALUES(2,2,'2026-12-21 09:05:19.786487','admin','create_token',NULL,'former',NULL,NULL,0,NULL);
INSERT INTO "audit" VALUES(3,3,'2026-12-21 09:05:20.994692','admin','publish',1,NULL,1,NULL,0,NULL);
INSERT INTO "audit" VALUES(4,4,'2026-12-21 09:05:21.012496','admin','promote',1,NULL,1,NULL,0,NULL);
INSERT INTO "audit" VALUES(5,5,'2026-12-21 09:05:22.830765','admin','publish',1,NULL,2,NULL,0,NULL);
INSERT INTO "audit" VALUES(6,6,'2026-12-21 09:05:22.846674','admin','publish',2,NULL,1,NULL,0,NULL);
INSERT INTO "audit" VALUES(7,7,'2026-12-21 09:05:24.534857','admin','promote',2,NULL,1,NULL,0,'Fallback');
INSERT INTO "audit" VALUES(8,8,'2026-12-21 09:05:26.261176','admin','promote',1,NULL,2,1,0,'Trial');
INSERT INTO "audit" VALUES(9,9,'2026-12-21 09:05:27.941312','admin','rollback',1,NULL,1,2,0,'Undone');
INSERT INTO "audit" VALUES(10,10,'2026-12-21 09:05:29.810200','admin','retire',1,NULL,NULL,1,0,NULL);
INSERT INTO "audit" VALUES(11,11,'2026-12-21 09:05:31.458087','admin','promote',1,NULL,2,NULL,0,'Again');
INSERT INTO "audit" VALUES(12,12,'2026-12-21 09:05:32.939365','admin','start_shadow',1,NULL,1,NULL,0,NULL);
INSERT INTO "audit" VALUES(13,13,'2026-12-21 09:05:34.679842','admin','revoke_token',NULL,'former',NULL,NULL,0,NULL);
CREATE TABLE markets (
	id INTEGER NOT NULL, 
	product_key TEXT NOT NULL, 
	market_key TEXT NOT NULL, 
	product TEXT NOT NULL, 
	market TEXT NOT NULL, 
	live_version INTEGER, 
	shadow_version INTEGER, 
	CONSTRAINT pk_markets PRIMARY KEY (id), 
	CONSTRAINT uq_markets_market_key_product_key UNIQUE (market_key, product_key)
);
INSERT INTO "markets" VALUES(1,'upgrade','jfk-lax','upgrade','JFK-LAX',2,1);
INSERT INTO "markets" VALUES(2,'upgrade','*','upgrade','*',1,NULL);
CREATE TABLE outcomes (
	quote_id CHAR(32) NOT NULL, 
	accepted BOOLEAN NOT NULL, 
	CONSTRAINT pk_outcomes PRIMARY KEY (quote_id)
);
INSERT INTO "outcomes" VALUES('01a297d95f60b420f14a3dc0dc16af08',1);
INSERT INTO "outcomes" VALUES('01a297d95f63d1c8c5981dd140a8bb3e',0);
INSERT INTO "outcomes" VALUES('01a297d95f6676d2723afd0755757228',1);
INSERT INTO "outcomes" VALUES('01a297d95f688fbd047e24d8ebfdc4bf',0);
INSERT INTO "outcomes" VALUES('01a297d95f6a2bb2b80494efa3ea1107',1);
CREATE TABLE quotes (
	id CHAR(32) NOT NULL, 
	product TEXT NOT NULL, 
	market TEXT NOT NULL, 
	version INTEGER NOT NULL, 
	rule INTEGER, 
	reason TEXT NOT NULL, 
	fare TEXT, 
	markup TEXT NOT NULL, 
	context TEXT NOT NULL, 
	shadow_version INTEGER, 
	shadow_markup TEXT, 
	CONSTRAINT pk_quotes PRIMARY KEY (id)
);
INSERT INTO "quotes" VALUES('01a297d95f60b420f14a3dc0dc16af08','upgrade','JFK-LAX',2,2,'matched','249.00','140.00','{"days_to_departure":3,"weekend_stay":"no","fare_class":"Y","loyalty_tier":"gold"}',1,'149.99');
INSERT INTO "quotes" VALUES('01a297d95f63d1c8c5981dd140a8bb3e','upgrade','JFK-LAX',2,1,'matched','249.00','110.00','{"days_to_departure":20,"weekend_stay":"no","fare_class":"M","loyalty_tier":"member"}',1,'60.00');
INSERT INTO "quotes" VALUES('01a297d95f6676d2723afd0755757228','upgrade','JFK-LAX',2,3,'matched','249.00','50.00','{"days_to_departure":90,"weekend_stay":"yes","fare_class":"V","loyalty_tier":"member"}',1,'60.00');
INSERT INTO "quotes" VALUES('01a297d95f688fbd047e24d8ebfdc4bf','upgrade','JFK-LAX',2,NULL,'default_action','249.00','80.00','{"days_to_departure":3,"weekend_stay":"no","fare_class":"new","loyalty_tier":null}',1,'149.99');
INSERT INTO "quotes" VALUES('01a297d95f6a2bb2b80494efa3ea1107','upgrade','São Paulo',1,1,'default_market','249.00','80.00','{}',NULL,NULL);
CREATE TABLE sessions (
	id_hash TEXT NOT NULL, 
	token_digest TEXT NOT NULL, 
	expires_at DATETIME NOT NULL, 
	CONSTRAINT pk_sessions PRIMARY KEY (id_hash)
);
CREATE TABLE state (
	id INTEGER NOT NULL, 
	revision INTEGER NOT NULL, 
	CONSTRAINT pk_state PRIMARY KEY (id)
);
INSERT INTO "state" VALUES(1,13);
CREATE TABLE tokens (
	name TEXT NOT NULL, 
	role TEXT NOT NULL, 
	digest TEXT NOT NULL, 
	created_at DATETIME NOT NULL, 
	created_by TEXT NOT NULL, 
	revoked_at DATETIME, 
	CONSTRAINT pk_tokens PRIMARY KEY (name)
);
INSERT INTO "tokens" VALUES('current','publisher','b223fbe408893fe71e6164e33c2b0dac06b3f923ddd0bc53750f463f136a4056','2026-12-21 09:05:19.760354','admin',NULL);
INSERT INTO "tokens" VALUES('former','publisher','aaf555b3bdef72c95d30365153fd56c2e73b07cdf44531b576b427a57568ee44','2026-12-21 09:05:19.786487','admin','2026-12-21 09:05:34.679842');
CREATE TABLE versions (
	market_id INTEGER NOT NULL, 
	version INTEGER NOT NULL, 
	content_hash TEXT NOT NULL, 
	rules INTEGER NOT NULL, 
	recommendation TEXT, 
	published_at DATETIME NOT NULL, 
	published_by TEXT NOT NULL, 
	document TEXT NOT NULL, 
	CONSTRAINT pk_versions PRIMARY KEY (market_id, version), 
	CONSTRAINT uq_versions_content_hash UNIQUE (content_hash), 
	CONSTRAINT fk_versions_market_id FOREIGN KEY(market_id) REFERENCES markets (id)
);
INSERT INTO "versions" VALUES(1,1,'d265171c8aaf75cce28b5acb8798b25ebf2d8ad9f8ca06d76fb06b1b1eccf271',3,NULL,'2026-12-21 09:05:20.994692','admin','{"format":1,"product":"upgrade","market":"JFK-LAX","currency":"USD","features":[{"name":"days_to_departure","type":"number","cuts":[7.0,14.0,30.0],"values":[],"blank":false},{"name":"weekend_stay","type":"ordered","cuts":[],"values":["no","yes"],"blank":false},{"name":"fare_class","type":"category","cuts":[],"values":["Y","B","M"],"blank":true}],"context":[],"rules":[{"when":{"days_to_departure":["[-inf, 7)"],"fare_class":["Y","B"]},"markup":"149.99","evidence":null},{"when":{"days_to_departure":["[-inf, 7)"],"fare_class":["M",""]},"markup":"99.50","evidence":null},{"when":{"days_to_departure":["[7, 14)","[14, 30)","[30, inf)"]},"markup":"60.00","evidence":null}],"default_markup":"60.00","unseen":"nearest","provenance":{"software":"coat 0.1.0","data_hash":null,"config":{"product":"upgrade","currency":"USD","features":{"days_to_departure":{"type":"number","cuts":[14.0,30.0],"values":[]},"weekend_stay":{"type":"ordered","cuts":null,"values":["no","yes"]},"fare_class":{"type":"category","cuts":null,"values":[]}},"demand":{"context":["loyalty_tier"],"method":"auto","elasticity":null,"propensity_smoothing":0.0,"half_life_weeks":52.0,"time_budget":20.0,"borrow":true},"prices":{"grid":["50","80","110","140"],"default":"80","step":null,"floor":null,"ceiling":null},"rules":{"max_rules":3,"max_conditions":4,"min_bookings":1,"group_categories":true,"never_together":[],"always_together":[],"unseen":"default","time_limit":120.0},"mix":{"smoothing":0.3},"limits":[{"metric":"price_increases","within":null,"min":null,"max":0.6,"where":{},"per_rule":false}],"monotone":[{"feature":"days_to_departure","markup":"falls"}],"relations":[],"allowed":[],"reserved":[],"columns":{"market":"market","fare":"economy_fare","markup":"markup","price":null,"accepted":"accepted","date":"booked_on","group":null,"propensity":null},"file":{"encoding":null,"separator":null,"sheet":null,"header_line":null,"query":null,"decimal":null,"date_order":null}}},"evidence":null}');
INSERT INTO "versions" VALUES(1,2,'f95dc9ac2d7dd7941644b091804a301bda35805abad985e949bc73c517977d67',3,'promote','2026-12-21 09:05:22.830765','admin','{"format":1,"product":"upgrade","market":"JFK-LAX","currency":"USD","features":[{"name":"days_to_departure","type":"number","cuts":[14.0,30.0],"values":[],"blank":false},{"name":"weekend_stay","type":"ordered","cuts":[],"values":["no","yes"],"blank":false},{"name":"fare_class","type":"category","cuts":[],"values":["B","H","M","Q","V","Y"],"blank":false}],"context":["loyalty_tier"],"rules":[{"when":{"weekend_stay":["no"],"fare_class":["H","M","Q","V"]},"markup":"110.00","evidence":{"bookings":1687,"logged_markup":101.19146413752223,"logged_conversion":0.1896858328393598,"expected_conversion":0.17628224196263143,"pay_more":1010,"pay_less":486,"curve":{"conversion":[0.277,0.2492,0.1763,0.0948],"markups":[30.0,56.338,80.923,108.669,138.388,167.717],"offers":[1,142,639,571,242,92],"sales":[1,36,145,111,23,4]}}},{"when":{"fare_class":["B","Y"]},"markup":"140.00","evidence":{"bookings":1461,"logged_markup":114.9555099247091,"logged_conversion":0.2943189596167009,"expected_conversion":0.24980891125494178,"pay_more":1072,"pay_less":259,"curve":{"conversion":[0.3562,0.3232,0.2895,0.2498],"markups":[57.021,81.919,110.247,138.786,168.314],"offers":[47,370,526,346,172],"sales":[16,129,152,96,37]}}},{"when":{"weekend_stay":["yes"],"fare_class":["H","M","Q","V"]},"markup":"50.00","evidence":{"bookings":2852,"logged_markup":96.781206171108,"logged_conversion":0.07187938288920057,"expected_conversion":0.21311197953971484,"pay_more":16,"pay_less":2754,"curve":{"conversion":[0.2131,0.1007,0.03859,0.01377],"markups":[30.0,56.554,80.615,108.059,137.759,167.624],"offers":[1,325,1155,922,348,101],"sales":[0,66,98,31,10,0]}}}],"default_markup":"80","unseen":"default","provenance":{"software":"coat 0.1.0","data_hash":"bd900fec2c8e93cd64ee820f224655a4d8e91ca7c800b4b2ce4ed3042ae71294","config":{"product":"upgrade","currency":"USD","features":{"days_to_departure":{"type":"number","cuts":[14.0,30.0],"values":[]},"weekend_stay":{"type":"ordered","cuts":null,"values":["no","yes"]},"fare_class":{"type":"category","cuts":null,"values":[]}},"demand":{"context":["loyalty_tier"],"method":"auto","elasticity":null,"propensity_smoothing":0.0,"half_life_weeks":52.0,"time_budget":20.0,"borrow":true},"prices":{"grid":["50","80","110","140"],"default":"80","step":null,"floor":null,"ceiling":null},"rules":{"max_rules":3,"max_conditions":4,"min_bookings":1,"group_categories":true,"never_together":[],"always_together":[],"unseen":"default","time_limit":120.0},"mix":{"smoothing":0.3},"limits":[{"metric":"price_increases","within":null,"min":null,"max":0.6,"where":{},"per_rule":false}],"monotone":[{"feature":"days_to_departure","markup":"falls"}],"relations":[],"allowed":[],"reserved":[],"columns":{"market":"market","fare":"economy_fare","markup":"markup","price":null,"accepted":"accepted","date":"booked_on","group":null,"propensity":null},"file":{"encoding":null,"separator":null,"sheet":null,"header_line":null,"query":null,"decimal":null,"date_order":null}}},"evidence":{"rows":6000,"objective":20.378418005285646,"bound":20.37841801062926,"gap":2.622193404127721e-10,"timed_out":false,"constraints":[{"name":"max_rules","value":3.0,"low":null,"high":3.0,"binds":true,"shadow_price":null},{"name":"max_conditions","value":2.0,"low":null,"high":4.0,"binds":false,"shadow_price":null},{"name":"min_bookings","value":1461.0,"low":1.0,"high":null,"binds":false,"shadow_price":null},{"name":"limits[1] (price_increases)","value":0.3496666666666667,"low":null,"high":0.6,"binds":false,"shadow_price":0.0},{"name":"monotone[1] (days_to_departure)","value":0.0,"low":0.0,"high":null,"binds":false,"shadow_price":null}],"uplift":{"estimate":0.2789282965197377,"low":0.15376668777028712,"high":0.4040899052691883},"performance":{"uplift":{"estimate":0.2789282965197377,"low":0.15376668777028712,"high":0.4040899052691883},"over_flat":{"estimate":0.3830912135182487,"low":0.2031101934721678,"high":0.5630722335643297},"gain":{"estimate":4.380438080768313,"low":2.3992489527921204,"high":6.361627208744505},"conversion":{"estimate":0.22964489291320642,"low":0.1999499883952793,"high":0.25933979743113356},"sale_yield":{"estimate":87.46098739939728,"low":82.33452493998712,"high":92.58744985880745},"logged_conversion":0.1601332462720368,"logged_yield":98.07164577161247,"unsupported":0.0},"estimation":{"model":"smooth","method":"doubly_robust","propensity":"fitted","propensity_smoothing":0.0,"grid":["50.00","80.00","110.00","140.00"],"outcome_only":[],"borrowed_from":[]},"recommendation":"promote","warnings":["48% of bookings get the grid''s lowest markup, 50. A lower one might earn more; extend the grid under [prices] if the business allows it.","24% of bookings get the grid''s highest markup, 140. A higher one might earn more; extend the grid under [prices] if the business allows it."]}}');
INSERT INTO "versions" VALUES(2,1,'0cd09db751d4205ed755f517836dc68ac578b2456dc9d5f956e03efde6668a82',1,NULL,'2026-12-21 09:05:22.846674','admin','{"format":1,"product":"upgrade","market":"*","currency":"USD","features":[],"context":[],"rules":[{"when":{},"markup":"80","evidence":null}],"default_markup":"80","unseen":"default","provenance":{"software":"coat 0.1.0","data_hash":null,"config":{}},"evidence":null}');
CREATE INDEX ix_audit_market_id ON audit (market_id);
CREATE INDEX ix_quotes_shadow ON quotes (market, shadow_version) WHERE shadow_version IS NOT NULL;
COMMIT;
