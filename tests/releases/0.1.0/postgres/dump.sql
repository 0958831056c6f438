SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.audit (
    id integer NOT NULL,
    revision integer NOT NULL,
    at timestamp with time zone NOT NULL,
    actor text NOT NULL,
    action text NOT NULL,
    market_id integer,
    token text,
    version integer,
    previous_version integer,
    forced boolean NOT NULL,
    reason text
);
CREATE SEQUENCE public.audit_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.audit_id_seq OWNED BY public.audit.id;
CREATE TABLE public.markets (
    id integer NOT NULL,
    product_key text NOT NULL,
    market_key text NOT NULL,
    product text NOT NULL,
    market text NOT NULL,
    live_version integer,
    shadow_version integer
);
CREATE SEQUENCE public.markets_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.markets_id_seq OWNED BY public.markets.id;
CREATE TABLE public.outcomes (
    quote_id uuid NOT NULL,
    accepted boolean NOT NULL
);
CREATE TABLE public.quotes (
    id uuid NOT NULL,
    product text NOT NULL,
    market text NOT NULL,
    version integer NOT NULL,
    rule integer,
    reason text NOT NULL,
    fare text,
    markup text NOT NULL,
    context text NOT NULL,
    shadow_version integer,
    shadow_markup text
);
CREATE TABLE public.sessions (
    id_hash text NOT NULL,
    token_digest text NOT NULL,
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.state (
    id integer NOT NULL,
    revision integer NOT NULL
);
CREATE TABLE public.tokens (
    name text NOT NULL,
    role text NOT NULL,
    digest text NOT NULL,
    created_at timestamp with time zone NOT NULL,
    created_by text NOT NULL,
    revoked_at timestamp with time zone
);
CREATE TABLE public.versions (
    market_id integer NOT NULL,
    version integer NOT NULL,
    content_hash text NOT NULL,
    rules integer NOT NULL,
    recommendation text,
    published_at timestamp with time zone NOT NULL,
    published_by text NOT NULL,
    document text NOT NULL
);
ALTER TABLE ONLY public.audit ALTER COLUMN id SET DEFAULT nextval('public.audit_id_seq'::regclass);
ALTER TABLE ONLY public.markets ALTER COLUMN id SET DEFAULT nextval('public.markets_id_seq'::regclass);
INSERT INTO public.alembic_version VALUES ('0001');
INSERT INTO public.audit VALUES (1, 1, '2026-12-21 09:05:48.290104+00', 'admin', 'create_token', NULL, 'current', NULL, NULL, false, NULL);
INSERT INTO public.audit VALUES (2, 2, '2026-12-21 09:05:48.330005+00', 'admin', 'create_token', NULL, 'former', NULL, NULL, false, NULL);
INSERT INTO public.audit VALUES (3, 3, '2026-12-21 09:05:49.531509+00', 'admin', 'publish', 1, NULL, 1, NULL, false, NULL);
INSERT INTO public.audit VALUES (4, 4, '2026-12-21 09:05:49.557218+00', 'admin', 'promote', 1, NULL, 1, NULL, false, NULL);
INSERT INTO public.audit VALUES (5, 5, '2026-12-21 09:05:51.278353+00', 'admin', 'publish', 1, NULL, 2, NULL, false, NULL);
INSERT INTO public.audit VALUES (6, 6, '2026-12-21 09:05:51.298141+00', 'admin', 'publish', 2, NULL, 1, NULL, false, NULL);
INSERT INTO public.audit VALUES (7, 7, '2026-12-21 09:05:53.059106+00', 'admin', 'promote', 2, NULL, 1, NULL, false, 'Fallback');
INSERT INTO public.audit VALUES (8, 8, '2026-12-21 09:05:54.811454+00', 'admin', 'promote', 1, NULL, 2, 1, false, 'Trial');
INSERT INTO public.audit VALUES (9, 9, '2026-12-21 09:05:56.360752+00', 'admin', 'rollback', 1, NULL, 1, 2, false, 'Undone');
INSERT INTO public.audit VALUES (10, 10, '2026-12-21 09:05:57.978472+00', 'admin', 'retire', 1, NULL, NULL, 1, false, NULL);
INSERT INTO public.audit VALUES (11, 11, '2026-12-21 09:05:59.548124+00', 'admin', 'promote', 1, NULL, 2, NULL, false, 'Again');
INSERT INTO public.audit VALUES (12, 12, '2026-12-21 09:06:01.138751+00', 'admin', 'start_shadow', 1, NULL, 1, NULL, false, NULL);
INSERT INTO public.audit VALUES (13, 13, '2026-12-21 09:06:02.797829+00', 'admin', 'revoke_token', NULL, 'former', NULL, NULL, false, NULL);
INSERT INTO public.markets VALUES (2, 'upgrade', '*', 'upgrade', '*', 1, NULL);
INSERT INTO public.markets VALUES (1, 'upgrade', 'jfk-lax', 'upgrade', 'JFK-LAX', 2, 1);
INSERT INTO public.outcomes VALUES ('01a297d9-cd31-0a80-df57-05b8b3b7df92', true);
INSERT INTO public.outcomes VALUES ('01a297d9-cd33-a0aa-75c7-05dad9cf09d6', false);
INSERT INTO public.outcomes VALUES ('01a297d9-cd35-6625-6fd1-affc543585bf', true);
INSERT INTO public.outcomes VALUES ('01a297d9-cd37-6d13-4922-714ef6c4461c', false);
INSERT INTO public.outcomes VALUES ('01a297d9-cd38-a0f8-1356-7a8d464d8911', true);
INSERT INTO public.quotes VALUES ('01a297d9-cd31-0a80-df57-05b8b3b7df92', 'upgrade', 'JFK-LAX', 2, 2, 'matched', '249.00', '140.00', '{"fare_class": "Y", "loyalty_tier": "gold", "weekend_stay": "no", "days_to_departure": 3}', 1, '149.99');
INSERT INTO public.quotes VALUES ('01a297d9-cd33-a0aa-75c7-05dad9cf09d6', 'upgrade', 'JFK-LAX', 2, 1, 'matched', '249.00', '110.00', '{"fare_class": "M", "loyalty_tier": "member", "weekend_stay": "no", "days_to_departure": 20}', 1, '60.00');
INSERT INTO public.quotes VALUES ('01a297d9-cd35-6625-6fd1-affc543585bf', 'upgrade', 'JFK-LAX', 2, 3, 'matched', '249.00', '50.00', '{"fare_class": "V", "loyalty_tier": "member", "weekend_stay": "yes", "days_to_departure": 90}', 1, '60.00');
INSERT INTO public.quotes VALUES ('01a297d9-cd37-6d13-4922-714ef6c4461c', 'upgrade', 'JFK-LAX', 2, NULL, 'default_action', '249.00', '80.00', '{"fare_class": "new", "loyalty_tier": null, "weekend_stay": "no", "days_to_departure": 3}', 1, '149.99');
INSERT INTO public.quotes VALUES ('01a297d9-cd38-a0f8-1356-7a8d464d8911', 'upgrade', 'São Paulo', 1, 1, 'default_market', '249.00', '80.00', '{}', NULL, NULL);
INSERT INTO public.state VALUES (1, 13);
INSERT INTO public.tokens VALUES ('current', 'publisher', '8eb6fa767afb3fc9edaa0297aec4f33eac8d235369acb09a68c249057a31bb8d', '2026-12-21 09:05:48.290104+00', 'admin', NULL);
INSERT INTO public.tokens VALUES ('former', 'publisher', '29c7fc8a49ce4629fc825962a7bd0ac82c5a37a02ecb3cd6afcc3422c33a3ec3', '2026-12-21 09:05:48.330005+00', 'admin', '2026-12-21 09:06:02.797829+00');
INSERT INTO public.versions VALUES (1, 1, 'd265171c8aaf75cce28b5acb8798b25ebf2d8ad9f8ca06d76fb06b1b1eccf271', 3, NULL, '2026-12-21 09:05:49.531509+00', 'admin', '{"format":1,"product":"upgrade","market":"JFK-LAX","currency":"USD","features":[{"name":"days_to_departure","type":"number","cuts":[7.0,14.0,30.0],"values":[],"blank":false},{"name":"weekend_stay","type":"ordered","cuts":[],"values":["no","yes"],"blank":false},{"name":"fare_class","type":"category","cuts":[],"values":["Y","B","M"],"blank":true}],"context":[],"rules":[{"when":{"days_to_departure":["[-inf, 7)"],"fare_class":["Y","B"]},"markup":"149.99","evidence":null},{"when":{"days_to_departure":["[-inf, 7)"],"fare_class":["M",""]},"markup":"99.50","evidence":null},{"when":{"days_to_departure":["[7, 14)","[14, 30)","[30, inf)"]},"markup":"60.00","evidence":null}],"default_markup":"60.00","unseen":"nearest","provenance":{"software":"coat 0.1.0","data_hash":null,"config":{"product":"upgrade","currency":"USD","features":{"days_to_departure":{"type":"number","cuts":[14.0,30.0],"values":[]},"weekend_stay":{"type":"ordered","cuts":null,"values":["no","yes"]},"fare_class":{"type":"category","cuts":null,"values":[]}},"demand":{"context":["loyalty_tier"],"method":"auto","elasticity":null,"propensity_smoothing":0.0,"half_life_weeks":52.0,"time_budget":20.0,"borrow":true},"prices":{"grid":["50","80","110","140"],"default":"80","step":null,"floor":null,"ceiling":null},"rules":{"max_rules":3,"max_conditions":4,"min_bookings":1,"group_categories":true,"never_together":[],"always_together":[],"unseen":"default","time_limit":120.0},"mix":{"smoothing":0.3},"limits":[{"metric":"price_increases","within":null,"min":null,"max":0.6,"where":{},"per_rule":false}],"monotone":[{"feature":"days_to_departure","markup":"falls"}],"relations":[],"allowed":[],"reserved":[],"columns":{"market":"market","fare":"economy_fare","markup":"markup","price":null,"accepted":"accepted","date":"booked_on","group":null,"propensity":null},"file":{"encoding":null,"separator":null,"sheet":null,"header_line":null,"query":null,"decimal":null,"date_order":null}}},"evidence":null}');
INSERT INTO public.versions VALUES (1, 2, 'f95dc9ac2d7dd7941644b091804a301bda35805abad985e949bc73c517977d67', 3, 'promote', '2026-12-21 09:05:51.278353+00', 'admin', '{"format":1,"product":"upgrade","market":"JFK-LAX","currency":"USD","features":[{"name":"days_to_departure","type":"number","cuts":[14.0,30.0],"values":[],"blank":false},{"name":"weekend_stay","type":"ordered","cuts":[],"values":["no","yes"],"blank":false},{"name":"fare_class","type":"category","cuts":[],"values":["B","H","M","Q","V","Y"],"blank":false}],"context":["loyalty_tier"],"rules":[{"when":{"weekend_stay":["no"],"fare_class":["H","M","Q","V"]},"markup":"110.00","evidence":{"bookings":1687,"logged_markup":101.19146413752223,"logged_conversion":0.1896858328393598,"expected_conversion":0.17628224196263143,"pay_more":1010,"pay_less":486,"curve":{"conversion":[0.277,0.2492,0.1763,0.0948],"markups":[30.0,56.338,80.923,108.669,138.388,167.717],"offers":[1,142,639,571,242,92],"sales":[1,36,145,111,23,4]}}},{"when":{"fare_class":["B","Y"]},"markup":"140.00","evidence":{"bookings":1461,"logged_markup":114.9555099247091,"logged_conversion":0.2943189596167009,"expected_conversion":0.24980891125494178,"pay_more":1072,"pay_less":259,"curve":{"conversion":[0.3562,0.3232,0.2895,0.2498],"markups":[57.021,81.919,110.247,138.786,168.314],"offers":[47,370,526,346,172],"sales":[16,129,152,96,37]}}},{"when":{"weekend_stay":["yes"],"fare_class":["H","M","Q","V"]},"markup":"50.00","evidence":{"bookings":2852,"logged_markup":96.781206171108,"logged_conversion":0.07187938288920057,"expected_conversion":0.21311197953971484,"pay_more":16,"pay_less":2754,"curve":{"conversion":[0.2131,0.1007,0.03859,0.01377],"markups":[30.0,56.554,80.615,108.059,137.759,167.624],"offers":[1,325,1155,922,348,101],"sales":[0,66,98,31,10,0]}}}],"default_markup":"80","unseen":"default","provenance":{"software":"coat 0.1.0","data_hash":"bd900fec2c8e93cd64ee820f224655a4d8e91ca7c800b4b2ce4ed3042ae71294","config":{"product":"upgrade","currency":"USD","features":{"days_to_departure":{"type":"number","cuts":[14.0,30.0],"values":[]},"weekend_stay":{"type":"ordered","cuts":null,"values":["no","yes"]},"fare_class":{"type":"category","cuts":null,"values":[]}},"demand":{"context":["loyalty_tier"],"method":"auto","elasticity":null,"propensity_smoothing":0.0,"half_life_weeks":52.0,"time_budget":20.0,"borrow":true},"prices":{"grid":["50","80","110","140"],"default":"80","step":null,"floor":null,"ceiling":null},"rules":{"max_rules":3,"max_conditions":4,"min_bookings":1,"group_categories":true,"never_together":[],"always_together":[],"unseen":"default","time_limit":120.0},"mix":{"smoothing":0.3},"limits":[{"metric":"price_increases","within":null,"min":null,"max":0.6,"where":{},"per_rule":false}],"monotone":[{"feature":"days_to_departure","markup":"falls"}],"relations":[],"allowed":[],"reserved":[],"columns":{"market":"market","fare":"economy_fare","markup":"markup","price":null,"accepted":"accepted","date":"booked_on","group":null,"propensity":null},"file":{"encoding":null,"separator":null,"sheet":null,"header_line":null,"query":null,"decimal":null,"date_order":null}}},"evidence":{"rows":6000,"objective":20.378418005285646,"bound":20.37841801062926,"gap":2.622193404127721e-10,"timed_out":false,"constraints":[{"name":"max_rules","value":3.0,"low":null,"high":3.0,"binds":true,"shadow_price":null},{"name":"max_conditions","value":2.0,"low":null,"high":4.0,"binds":false,"shadow_price":null},{"name":"min_bookings","value":1461.0,"low":1.0,"high":null,"binds":false,"shadow_price":null},{"name":"limits[1] (price_increases)","value":0.3496666666666667,"low":null,"high":0.6,"binds":false,"shadow_price":0.0},{"name":"monotone[1] (days_to_departure)","value":0.0,"low":0.0,"high":null,"binds":false,"shadow_price":null}],"uplift":{"estimate":0.2789282965197377,"low":0.15376668777028712,"high":0.4040899052691883},"performance":{"uplift":{"estimate":0.2789282965197377,"low":0.15376668777028712,"high":0.4040899052691883},"over_flat":{"estimate":0.3830912135182487,"low":0.2031101934721678,"high":0.5630722335643297},"gain":{"estimate":4.380438080768313,"low":2.3992489527921204,"high":6.361627208744505},"conversion":{"estimate":0.22964489291320642,"low":0.1999499883952793,"high":0.25933979743113356},"sale_yield":{"estimate":87.46098739939728,"low":82.33452493998712,"high":92.58744985880745},"logged_conversion":0.1601332462720368,"logged_yield":98.07164577161247,"unsupported":0.0},"estimation":{"model":"smooth","method":"doubly_robust","propensity":"fitted","propensity_smoothing":0.0,"grid":["50.00","80.00","110.00","140.00"],"outcome_only":[],"borrowed_from":[]},"recommendation":"promote","warnings":["48% of bookings get the grid''s lowest markup, 50. A lower one might earn more; extend the grid under [prices] if the business allows it.","24% of bookings get the grid''s highest markup, 140. A higher one might earn more; extend the grid under [prices] if the business allows it."]}}');
INSERT INTO public.versions VALUES (2, 1, '0cd09db751d4205ed755f517836dc68ac578b2456dc9d5f956e03efde6668a82', 1, NULL, '2026-12-21 09:05:51.298141+00', 'admin', '{"format":1,"product":"upgrade","market":"*","currency":"USD","features":[],"context":[],"rules":[{"when":{},"markup":"80","evidence":null}],"default_markup":"80","unseen":"default","provenance":{"software":"coat 0.1.0","data_hash":null,"config":{}},"evidence":null}');
SELECT pg_catalog.setval('public.audit_id_seq', 13, true);
SELECT pg_catalog.setval('public.markets_id_seq', 2, true);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.audit
    ADD CONSTRAINT pk_audit PRIMARY KEY (id);
ALTER TABLE ONLY public.markets
    ADD CONSTRAINT pk_markets PRIMARY KEY (id);
ALTER TABLE ONLY public.outcomes
    ADD CONSTRAINT pk_outcomes PRIMARY KEY (quote_id);
ALTER TABLE ONLY public.quotes
    ADD CONSTRAINT pk_quotes PRIMARY KEY (id);
ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT pk_sessions PRIMARY KEY (id_hash);
ALTER TABLE ONLY public.state
    ADD CONSTRAINT pk_state PRIMARY KEY (id);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT pk_tokens PRIMARY KEY (name);
ALTER TABLE ONLY public.versions
    ADD CONSTRAINT pk_versions PRIMARY KEY (market_id, version);
ALTER TABLE ONLY public.markets
    ADD CONSTRAINT uq_markets_market_key_product_key UNIQUE (market_key, product_key);
ALTER TABLE ONLY public.versions
    ADD CONSTRAINT uq_versions_content_hash UNIQUE (content_hash);
CREATE INDEX ix_audit_market_id ON public.audit USING btree (market_id);
CREATE INDEX ix_quotes_shadow ON public.quotes USING btree (market, shadow_version) WHERE (shadow_version IS NOT NULL);
ALTER TABLE ONLY public.audit
    ADD CONSTRAINT fk_audit_market_id FOREIGN KEY (market_id) REFERENCES public.markets(id);
ALTER TABLE ONLY public.audit
    ADD CONSTRAINT fk_audit_token FOREIGN KEY (token) REFERENCES public.tokens(name);
ALTER TABLE ONLY public.versions
    ADD CONSTRAINT fk_versions_market_id FOREIGN KEY (market_id) REFERENCES public.markets(id);
