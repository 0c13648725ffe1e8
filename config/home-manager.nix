# A home-manager module. Import it, and set:
#
#   services.gemini-otel-interceptor = {
#     enable = true;
#     settings.forward_base = "http://127.0.0.1:4318";
#   };
#
# Then run `gemini-otel-interceptor setup --no-service` to connect Gemini CLI.
{ config, lib, pkgs, ... }:

let
  name = "gemini-otel-interceptor";
  cfg = config.services.${name};
  toml = pkgs.formats.toml { };
  # `setup` would turn this on, but it cannot write to the Nix store.
  file = toml.generate "${name}.toml" ({ owner_only = true; } // cfg.settings);
  command = [ "${cfg.package}/bin/${name}" "--config=${file}" ];
in
{
  options.services.${name} = {
    enable = lib.mkEnableOption "the OpenTelemetry interceptor for Gemini CLI";

    package = lib.mkOption {
      type = lib.types.package;
      description = "The interceptor. By default it is built from the source around this file.";
      default = pkgs.rustPlatform.buildRustPackage {
        pname = name;
        inherit ((lib.importTOML ../Cargo.toml).package) version;
        src = lib.cleanSource ../.;
        cargoLock.lockFile = ../Cargo.lock;
        doCheck = false;
      };
    };

    settings = lib.mkOption {
      inherit (toml) type;
      default = { };
      description = "The keys of config.toml. Everyone can read the Nix store, so put no secret here.";
    };

    environmentFile = lib.mkOption {
      type = lib.types.nullOr lib.types.str;
      default = null;
      description = "For systemd: a file of variables, such as OTEL_EXPORTER_OTLP_HEADERS.";
    };
  };

  config = lib.mkIf cfg.enable {
    home.packages = [ cfg.package ];

    # So that the other commands have the same settings as the service.
    home.file.${
      if pkgs.stdenv.hostPlatform.isDarwin then
        "Library/Application Support/${name}/config.toml"
      else
        "${config.xdg.configHome}/${name}/config.toml"
    }.source = file;

    systemd.user.services.${name} = {
      Unit = {
        Description = "Gemini CLI OpenTelemetry interceptor";
        StartLimitIntervalSec = 0;
      };
      Service = {
        ExecStart = lib.concatStringsSep " " command;
        Restart = "on-failure";
        RestartSec = 3;
        UMask = "0077";
        NoNewPrivileges = true;
      } // lib.optionalAttrs (cfg.environmentFile != null) { EnvironmentFile = cfg.environmentFile; };
      Install.WantedBy = [ "default.target" ];
    };

    launchd.agents.${name} = {
      enable = pkgs.stdenv.hostPlatform.isDarwin;
      config = {
        ProgramArguments = command;
        RunAtLoad = true;
        KeepAlive.SuccessfulExit = false;
      };
    };
  };
}
