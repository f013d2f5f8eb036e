-- Every object that is not PostgreSQL's or an extension's own, in an order in which they can be
-- made: its kind, its name, the statement that makes it (or NULL), and the one that drops it.
-- The search path must be pg_catalog alone, so that every name comes out with its schema.
WITH
owned AS MATERIALIZED (SELECT classid, objid FROM pg_depend WHERE deptype = 'e'),
schemas AS (
    SELECT oid, tableoid, quote_ident(nspname) AS name, nspowner, nspacl FROM pg_namespace
    WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
        AND (tableoid, oid) NOT IN (SELECT * FROM owned)
),
relations AS MATERIALIZED (
    SELECT c.*, c.tableoid, c.oid::regclass::text AS name,
        coalesce(' WITH (' || array_to_string(reloptions, ', ') || ')', '') AS options
    FROM pg_class c
    WHERE c.oid >= 16384 AND relpersistence <> 't' AND relkind IN ('r', 'p', 'v', 'm', 'S')
        AND (c.tableoid, c.oid) NOT IN (SELECT * FROM owned)
),
types AS (
    SELECT t.*, t.oid::regtype::text AS name FROM pg_type t
    WHERE t.oid >= 16384 AND typtype IN ('e', 'd', 'c', 'r')
        AND (typrelid = 0 OR (SELECT relkind FROM pg_class WHERE oid = typrelid) = 'c')
        AND NOT pg_is_other_temp_schema(typnamespace)
        AND (t.tableoid, t.oid) NOT IN (SELECT * FROM owned)
),
routines AS (
    SELECT p.*, p.tableoid, p.oid::regprocedure::text AS name FROM pg_proc p
    WHERE p.oid >= 16384 AND NOT pg_is_other_temp_schema(pronamespace) AND NOT EXISTS (
        SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype IN ('e', 'i')
    )
),
sequences AS MATERIALIZED (
    SELECT r.oid, r.name, format_type(seqtypid, NULL) AS type, d.deptype, d.refobjid, d.refobjsubid,
        format('INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s%s', seqincrement, seqmin,
            seqmax, seqstart, seqcache, CASE WHEN seqcycle THEN ' CYCLE' END) AS options
    FROM relations r JOIN pg_sequence ON seqrelid = r.oid
    LEFT JOIN pg_depend d ON d.classid = r.tableoid AND d.objid = r.oid AND d.deptype IN ('a', 'i')
),
columns AS MATERIALIZED (
    SELECT attrelid, string_agg(concat(
        quote_ident(attname), ' ', format_type(atttypid, atttypmod),
        CASE WHEN attcollation <> t.typcollation THEN ' COLLATE ' || attcollation::regcollation END,
        CASE WHEN attnotnull THEN ' NOT NULL' END,
        CASE WHEN attgenerated <> '' THEN (
            SELECT format(' GENERATED ALWAYS AS (%s)%s', pg_get_expr(adbin, adrelid),
                CASE attgenerated WHEN 's' THEN ' STORED' END)
            FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum
        ) END,
        CASE WHEN s.oid IS NOT NULL THEN format(' GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)',
            CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.name, s.options) END
    ), ', ' ORDER BY attnum) AS list
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    LEFT JOIN sequences s ON s.deptype = 'i' AND s.refobjid = attrelid AND s.refobjsubid = attnum
    WHERE attrelid >= 16384 AND attnum > 0 AND NOT attisdropped AND attislocal
    GROUP BY attrelid
),
securables (word, name, owner, acl) AS (
    SELECT 'SCHEMA', name, nspowner, coalesce(nspacl, acldefault('n', nspowner)) FROM schemas
    UNION ALL SELECT 'TABLE', name, relowner, relacl FROM relations
    UNION ALL SELECT 'ROUTINE', name, proowner, coalesce(proacl, acldefault('f', proowner))
    FROM routines
),
others (tableoid, oid) AS (
    SELECT tableoid, oid FROM pg_operator UNION ALL SELECT tableoid, oid FROM pg_opclass
    UNION ALL SELECT tableoid, oid FROM pg_opfamily UNION ALL SELECT tableoid, oid FROM pg_cast
    UNION ALL SELECT tableoid, oid FROM pg_collation WHERE oid >= 16384
    UNION ALL SELECT tableoid, oid FROM pg_ts_config UNION ALL SELECT tableoid, oid FROM pg_ts_dict
    UNION ALL SELECT tableoid, oid FROM pg_foreign_server
    UNION ALL SELECT tableoid, oid FROM pg_publication
    UNION ALL SELECT tableoid, oid FROM pg_event_trigger
    UNION ALL SELECT tableoid, oid FROM pg_class WHERE oid >= 16384 AND relkind = 'f'
),
objects (stage, oid, kind, name, make, unmake) AS (
    SELECT 1, oid, 'schema', name, 'CREATE SCHEMA ' || name, format('DROP SCHEMA %s CASCADE', name)
    FROM schemas

    UNION ALL SELECT 2, oid, 'extension', quote_ident(extname),
        format('CREATE EXTENSION %I SCHEMA %s', extname, extnamespace::regnamespace),
        format('DROP EXTENSION %I CASCADE', extname)
    FROM pg_extension WHERE oid >= 16384

    UNION ALL SELECT 3, oid, 'type', name, CASE typtype
        WHEN 'e' THEN format('CREATE TYPE %s AS ENUM (%s)', name, (
            SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder)
            FROM pg_enum WHERE enumtypid = types.oid))
        WHEN 'c' THEN format('CREATE TYPE %s AS (%s)', name,
            (SELECT list FROM columns WHERE attrelid = typrelid))
        WHEN 'd' THEN concat('CREATE DOMAIN ', name, ' AS ', format_type(typbasetype, typtypmod),
            ' COLLATE ' || nullif(nullif(typcollation, 0), 100)::regcollation,
            ' DEFAULT ' || pg_get_expr(typdefaultbin, 0),
            CASE WHEN typnotnull THEN ' NOT NULL' END,
            (SELECT string_agg(format(' CONSTRAINT %I %s', conname, pg_get_constraintdef(c.oid)),
                '' ORDER BY conname)
            FROM pg_constraint c WHERE contypid = types.oid AND contype = 'c'))
        END, format('DROP TYPE %s CASCADE', name)
    FROM types

    UNION ALL SELECT 3, oid, 'function', name,
        CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END,
        format('DROP ROUTINE %s CASCADE', name)
    FROM routines

    UNION ALL SELECT 3, oid, 'sequence', name,
        format('CREATE SEQUENCE %s AS %s %s', name, type, options),
        format('DROP SEQUENCE %s CASCADE', name)
    FROM sequences WHERE deptype IS DISTINCT FROM 'i'

    UNION ALL SELECT 4, r.oid, 'table', name, concat(
        'CREATE ', CASE relpersistence WHEN 'u' THEN 'UNLOGGED ' END, 'TABLE ', name,
        CASE WHEN relispartition
            THEN format(' PARTITION OF %s %s', parents, pg_get_expr(relpartbound, r.oid))
            ELSE concat(' (', list, ')', ' INHERITS (' || parents || ')') END,
        ' PARTITION BY ' || pg_get_partkeydef(r.oid), options
    ), format('DROP TABLE %s CASCADE', name)
    FROM relations r LEFT JOIN columns ON attrelid = r.oid
    LEFT JOIN (
        SELECT inhrelid, string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno) AS parents
        FROM pg_inherits GROUP BY inhrelid
    ) i ON inhrelid = r.oid
    WHERE relkind IN ('r', 'p')

    UNION ALL SELECT 5, d.oid, 'default', format('%s.%I', name, attname),
        format('ALTER TABLE ONLY %s ALTER %I SET DEFAULT %s', name, attname,
            pg_get_expr(adbin, adrelid)),
        format('ALTER TABLE ONLY %s ALTER %I DROP DEFAULT', name, attname)
    FROM pg_attrdef d JOIN relations r ON r.oid = adrelid
    JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum AND attgenerated = ''

    UNION ALL SELECT 5, oid, 'column of the sequence', name,
        format('ALTER SEQUENCE %s OWNED BY %s.%I', name, refobjid::regclass, attname),
        format('ALTER SEQUENCE %s OWNED BY NONE', name)
    FROM sequences JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE deptype = 'a'

    UNION ALL SELECT CASE contype WHEN 'f' THEN 8 ELSE 6 END, c.oid, 'constraint',
        format('%I on %s', conname, name),
        format('ALTER TABLE %s ADD CONSTRAINT %I %s', name, conname, pg_get_constraintdef(c.oid)),
        format('ALTER TABLE %s DROP CONSTRAINT %I CASCADE', name, conname)
    FROM pg_constraint c JOIN relations r ON r.oid = conrelid
    WHERE contype IN ('c', 'f', 'p', 'u', 'x') AND conislocal AND conparentid = 0

    UNION ALL SELECT 7, oid, 'view', name,
        format('CREATE %s %s%s AS %s', word, name, options, rtrim(pg_get_viewdef(oid), ';'))
            || CASE WHEN relispopulated THEN '' ELSE ' WITH NO DATA' END,
        format('DROP %s %s CASCADE', word, name)
    FROM relations, LATERAL (
        SELECT CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'MATERIALIZED VIEW' END AS word
    ) w
    WHERE relkind IN ('v', 'm')

    UNION ALL SELECT 7, indexrelid, 'index', indexrelid::regclass::text,
        replace(pg_get_indexdef(indexrelid), ' ON ONLY ', ' ON '),
        format('DROP INDEX %s CASCADE', indexrelid::regclass)
    FROM pg_index JOIN relations r ON r.oid = indrelid
    WHERE NOT EXISTS (
        SELECT FROM pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = indexrelid AND deptype IN ('i', 'P')
    )

    UNION ALL SELECT 9, t.oid, 'trigger', format('%I on %s', tgname, name),
        pg_get_triggerdef(t.oid) || CASE tgenabled WHEN 'O' THEN '' ELSE format(
            '; ALTER TABLE %s %s TRIGGER %I', name, CASE tgenabled
                WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE REPLICA' END,
            tgname) END,
        format('DROP TRIGGER %I ON %s', tgname, name)
    FROM pg_trigger t JOIN relations r ON r.oid = tgrelid WHERE NOT tgisinternal AND tgparentid = 0

    UNION ALL SELECT 9, w.oid, 'rule', format('%I on %s', rulename, name), pg_get_ruledef(w.oid),
        format('DROP RULE %I ON %s', rulename, name)
    FROM pg_rewrite w JOIN relations r ON r.oid = ev_class WHERE rulename <> '_RETURN'

    UNION ALL SELECT 9, oid, 'row security of', name || ', ' || lower(turn_on),
        format('ALTER TABLE %s %s ROW LEVEL SECURITY', name, turn_on),
        format('ALTER TABLE %s %s ROW LEVEL SECURITY', name, turn_off)
    FROM relations, LATERAL (
        VALUES (relrowsecurity, 'ENABLE', 'DISABLE'), (relforcerowsecurity, 'FORCE', 'NO FORCE')
    ) s (is_on, turn_on, turn_off)
    WHERE is_on

    UNION ALL SELECT 9, p.oid, 'policy', format('%I on %s', polname, name), concat(
        format('CREATE POLICY %I ON %s', polname, name),
        CASE WHEN NOT polpermissive THEN ' AS RESTRICTIVE' END, ' FOR ',
        CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE'
            WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
        ' TO ', (SELECT string_agg(coalesce(nullif(role, 0)::regrole::text, 'PUBLIC'), ', ')
            FROM unnest(polroles) role),
        ' USING (' || pg_get_expr(polqual, polrelid) || ')',
        ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')'
    ), format('DROP POLICY %I ON %s', polname, name)
    FROM pg_policy p JOIN relations r ON r.oid = polrelid

    UNION ALL SELECT 9, s.oid, 'statistics', format('%s.%I', stxnamespace::regnamespace, stxname),
        pg_get_statisticsobjdef(s.oid),
        format('DROP STATISTICS %s.%I', stxnamespace::regnamespace, stxname)
    FROM pg_statistic_ext s JOIN relations r ON r.oid = stxrelid

    UNION ALL SELECT 10, 0, 'owner of', name,
        format('ALTER %s %s OWNER TO %s', word, name, owner::regrole),
        format('ALTER %s %s OWNER TO CURRENT_USER', word, name)
    FROM securables WHERE pg_get_userbyid(owner) <> current_user

    UNION ALL SELECT DISTINCT 11, 0, 'privilege', format('%s to %s', what, who),
        format('GRANT %s TO %s%s', what, who, CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END),
        format('REVOKE %s FROM %s CASCADE', what, who)
    FROM (
        SELECT word, name, owner, acl, NULL AS columns FROM securables
        UNION ALL SELECT 'TABLE', name, relowner, attacl, format(' (%I)', attname)
        FROM relations JOIN pg_attribute ON attrelid = oid AND attacl IS NOT NULL
            AND attrelid >= 16384 AND NOT attisdropped
    ) s, aclexplode(acl), LATERAL (
        SELECT format('%s%s ON %s %s', privilege_type, columns, word, name) AS what,
            coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC') AS who
    ) g
    WHERE grantee <> owner

    UNION ALL SELECT 11, objoid, 'comment on', word || ' ' || identity,
        format('COMMENT ON %s %s IS %L', word, identity, description),
        format('COMMENT ON %s %s IS NULL', word, identity)
    FROM (
        SELECT * FROM pg_description
        WHERE (objoid >= 16384 OR objoid = 2200 /* public */) AND classoid <> 'pg_extension'::regclass
            AND (classoid, objoid) NOT IN (SELECT * FROM owned) OFFSET 0
    ) d, pg_identify_object(classoid, objoid, objsubid), LATERAL (
        SELECT regexp_replace(type, '^.* (column|constraint)$|^composite | object$', '\1') AS word
    ) w
    WHERE type <> 'domain constraint' AND coalesce(schema, '') !~ '^pg_temp'

    UNION ALL SELECT 11, 0, 'setting', key,
        format('SELECT set_config(%L, %L, true); ', key, substr(setting, length(key) + 2))
            || format(alter_it, format('SET %s FROM CURRENT', key)),
        format(alter_it, 'RESET ' || key)
    FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase AND setrole = 0,
        unnest(setconfig) setting, split_part(setting, '=', 1) key,
        -- Not by name, since this may be read from the database's template.
        text('DO $$BEGIN EXECUTE format(''ALTER DATABASE %%I %s'', current_database()); END$$') alter_it
    WHERE datname = current_database()

    UNION ALL SELECT 3, oid, 'large object', oid::text, NULL, format('SELECT lo_unlink(%s)', oid)
    FROM pg_largeobject_metadata

    UNION ALL SELECT 3, o.oid, type, identity, NULL, format('DROP %s %s CASCADE', type, identity)
    FROM (
        SELECT * FROM others o WHERE oid >= 16384 AND NOT EXISTS (
            SELECT FROM pg_depend
            WHERE classid = o.tableoid AND objid = o.oid AND deptype IN ('e', 'i')
        ) OFFSET 0
    ) o, pg_identify_object(o.tableoid, o.oid, 0)
)
SELECT kind, name, make, unmake, stage, oid::int8 FROM objects
